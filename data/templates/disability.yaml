# A disability annuity with recovery, whose rates depend on age alone.
bases:
  best_estimate:
    rates:
      mortality: {annual: "qx(sex, age) * 0.99^(year - 2025)", risk: mortality}
      disabled_mortality: {intensity: "0.012 + 10^(0.038 * age - 4)", risk: mortality}
      inception: {intensity: "0.0006 + 10^(0.045 * age - 4.5)", risk: disability}
      recovery: {intensity: "1.6 * exp(-0.055 * age)", risk: recovery}
      lapse: {annual: "max(0.08 - 0.01 * floor(policy_time), 0.03)", risk: lapse}
    scenarios:                  # one of these holds for everybody; which one is not known
      - {weight: 0.75, factors: {inception: 0.9}}
      - {weight: 0.25, factors: {inception: 1.3, recovery: 0.85}}
  technical:
    rates:
      mortality: {annual: "1.1 * qx(sex, age)"}
      disabled_mortality: {intensity: "0.01 + 10^(0.038 * age - 4.1)"}
      inception: {intensity: "0.0007 + 10^(0.045 * age - 4.45)"}
      recovery: {intensity: "1.4 * exp(-0.055 * age)"}
products:
  disability:
    states: [active, disabled, dead, lapsed]
    term: 67 - issue_age
    transitions:
      active -> disabled: inception
      disabled -> active: recovery
      active -> dead: mortality
      disabled -> dead: disabled_mortality
      active -> lapsed: lapse
    payments:
      premium: {state: active, amount: premium, kind: premium, frequency: 12}
      annuity: {state: disabled, amount: annuity, kind: benefit, frequency: 12, timing: arrears, revisable: true}
      claim_cost: {transition: active -> disabled, amount: 600, kind: expense}
      upkeep: {state: active, amount: 45, kind: expense}
