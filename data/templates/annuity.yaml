# A life annuity, immediate or deferred.
bases:
  best_estimate:
    rates:
      annuitant_mortality: {annual: "0.85 * qx(sex, age) * 0.99^(year - 2025)", risk: mortality}
  technical:
    rates:
      annuitant_mortality: {annual: "0.7 * qx(sex, age)"}
products:
  annuity:                      # no term: it runs until age 120
    states: [alive, dead]
    transitions:
      alive -> dead: annuitant_mortality
    payments:
      pension:
        state: alive
        amount: annuity * 1.01^floor(policy_time)     # rises by 1% at each anniversary
        kind: benefit
        frequency: 12
        timing: arrears
        from: deferment
      upkeep: {state: alive, amount: 35, kind: expense}
