# A pension with disability cover, plain and with both options. The plain product is valued without the
# technical basis, which the benchmark takes out.
valuation_date: 2026-09-30
currency: EUR
policies: options.csv
curve: {flat: 0.03}
bases:
  best_estimate:
    rates:
      inception: {intensity: (age < 65) * 10^(0.033 * age - 4.3), risk: disability}
      recovery: {intensity: (age < 65) * 4 * exp(-0.117 * age), risk: recovery}
      mortality: {intensity: 0.0005 + 10^(0.04 * age - 4.4), risk: mortality}
      surrender: {intensity: (age < 65) * 0.04, risk: lapse}
      paid_up: {intensity: (age < 65) * 0.05, risk: lapse}
  technical:
    interest: 0.01
    rates:
      inception: {intensity: (age < 65) * (0.0004 + 10^(0.06 * age - 5.46))}
      recovery: {intensity: (age < 65) * 2 * exp(-0.117 * age)}
      mortality: {intensity: 0.0005 + 10^(0.038 * age - 4.12)}
products:
  plain: &plain
    states: [active, disabled, dead]
    term: 110 - issue_age
    transitions:
      active -> disabled: inception
      active -> dead: mortality
      disabled -> active: recovery
      disabled -> dead: mortality
    payments:
      premium: {state: active, amount: 0.3, kind: premium, frequency: 12, until: 65 - issue_age}
      pension: {state: active, amount: 1, kind: benefit, frequency: 12, from: 65 - issue_age}
      annuity: {state: disabled, amount: 1, kind: benefit, frequency: 12}
      upkeep: {state: active, amount: 0.002, kind: expense}
  options:
    <<: *plain
    options:
      surrender: {state: active, rate: surrender, value: 0.98 * technical_reserve}
      free_policy: {state: active, rate: paid_up}
