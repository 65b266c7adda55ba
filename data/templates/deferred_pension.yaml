# A pension from 67 on an annual clock, with the reserve refunded on death before it.
bases:
  best_estimate:
    rates:
      annuitant_mortality: {annual: "0.85 * qx(sex, age) * 0.99^(year - 2025)", risk: mortality}
  technical:
    rates:
      annuitant_mortality: {annual: "0.7 * qx(sex, age)"}
products:
  deferred_pension:
    clock: annual               # moves happen at anniversaries; the valuation date need not be one
    states: [alive, dead]
    transitions:
      alive -> dead: annuitant_mortality
    payments:
      premium: {state: alive, amount: equivalence, kind: premium, frequency: 1, until: floor(67 - issue_age)}
      refund: {transition: alive -> dead, amount: technical_reserve, kind: benefit, until: floor(67 - issue_age)}
      pension: {state: alive, amount: annuity, kind: benefit, frequency: 1, from: floor(67 - issue_age)}
      upkeep: {state: alive, amount: 0.002 * technical_reserve, kind: expense, frequency: 1}
