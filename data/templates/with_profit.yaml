# An endowment that shares its portfolio's profits, as additional sum assured.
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
  with_profit:
    states: [alive, dead]
    term: years
    transitions:
      alive -> dead: mortality
    payments:                   # sum_assured includes the bonus that has been given so far
      premium: {state: alive, amount: equivalence, kind: premium, frequency: 12}
      death: {transition: alive -> dead, amount: sum_assured, kind: benefit}
      maturity: {state: alive, amount: sum_assured, kind: benefit, at: years}
      upkeep: {state: alive, amount: 50, kind: expense}
    options:
      surrender: {state: alive, rate: surrender, value: 0.98 * technical_reserve}
      free_policy: {state: alive, rate: paid_up}
    bonus:
      legal_quote: 0.9          # of the return above the technical rate; or give a second_order_rate
      buys: [death, maturity]
      investment: {equity: 0.1, bonds: 0.3, bond_term: 5}       # the rest is in the bank
      analyses: guaranteed      # moments, sensitivities and the like leave the bonus out
