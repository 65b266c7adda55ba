# An endowment with a tariff premium and a surrender value from a formula.
bases:
  best_estimate:
    rates:
      mortality: {annual: "qx(sex, age) * 0.99^(year - 2025)", risk: mortality}
      lapse: {annual: "max(0.08 - 0.01 * floor(policy_time), 0.03)", risk: lapse}
  technical:
    rates:
      mortality: {annual: "1.1 * qx(sex, age)"}
products:
  endowment:
    states: [alive, dead, lapsed]
    term: years
    transitions:
      alive -> dead: mortality
      alive -> lapsed: lapse
    payments:
      premium: {state: alive, amount: premium, kind: premium, frequency: 1}
      death: {transition: alive -> dead, amount: sum_assured, kind: benefit}
      maturity: {state: alive, amount: sum_assured, kind: benefit, at: years}     # once, at that policy time
      surrender: {transition: alive -> lapsed, amount: 0.9 * sum_assured * policy_time / years, kind: surrender}
      upkeep: {state: alive, amount: 60, kind: expense}
