# An annuity that, once it has begun, is paid for ten years whether or not the annuitant lives.
bases:
  best_estimate:
    rates:
      early_death: {annual: "(policy_time < deferment) * 0.85 * qx(sex, age)", risk: mortality}
      later_death: {annual: "(policy_time >= deferment) * 0.85 * qx(sex, age)", risk: mortality}
  technical:
    rates:
      early_death: {annual: "(policy_time < deferment) * 0.7 * qx(sex, age)"}
      later_death: {annual: "(policy_time >= deferment) * 0.7 * qx(sex, age)"}
products:
  guaranteed_annuity:
    states: [alive, dead_before, dead]      # only those who die after the start have the guarantee
    transitions:
      alive -> dead_before: early_death
      alive -> dead: later_death
    payments:
      pension: {state: alive, amount: annuity, kind: benefit, frequency: 12, from: deferment}
      guarantee: {state: dead, amount: annuity, kind: benefit, frequency: 12, from: deferment, until: deferment + 10}
