# An endowment priced by equivalence, which can be surrendered or made a free policy.
bases:
  best_estimate:
    rates:
      mortality: {annual: "qx(sex, age) * 0.99^(year - 2025)", risk: mortality}
      surrender: {annual: 0.03, risk: lapse}
      paid_up: {annual: 0.02, risk: lapse}
  technical:
    rates:
      mortality: {annual: "1.1 * qx(sex, age)"}
products:
  savings:
    states: [alive, dead]       # the options add "surrendered" and "alive (free)"
    term: years
    transitions:
      alive -> dead: mortality
    payments:
      # equivalence is the yearly premium that makes the technical reserve 0 at issue
      premium: {state: alive, amount: equivalence, kind: premium, frequency: 12}
      death: {transition: alive -> dead, amount: sum_assured, kind: benefit}
      maturity: {state: alive, amount: sum_assured, kind: benefit, at: years}
      upkeep: {state: alive, amount: 50, kind: expense}
    options:                    # a row with a free_policy_factor is a free policy already
      surrender: {state: alive, rate: surrender, value: 0.98 * technical_reserve}
      free_policy: {state: alive, rate: paid_up}
