# Income protection with a select table, a waiting period, and a benefit for at most five years.
tables:
  select: {file: recovery.csv, extend: true}      # keys age at onset and years sick, then the force of recovery
bases:
  best_estimate:
    rates:
      mortality: {annual: "qx(sex, age) * 0.99^(year - 2025)", risk: mortality}
      sickness: {intensity: "0.004 + 10^(0.04 * age - 4)", risk: disability}
      # duration is the time in the present state; a sick row gives it as duration or state_date
      select_recovery: {intensity: "select(age - duration, duration)", risk: recovery}
      sick_mortality: {intensity: "0.01 + 0.04 * exp(-duration) + 10^(0.038 * age - 4)", risk: mortality}
  technical:
    rates:
      mortality: {annual: "1.1 * qx(sex, age)"}
      sickness: {intensity: "0.005 + 10^(0.04 * age - 3.9)"}
      select_recovery: {intensity: 0.3}
      sick_mortality: {intensity: "0.01 + 10^(0.038 * age - 4)"}
products:
  income_protection:
    line_of_business: health    # for Solvency II; other products are life insurance
    states: [active, sick, dead]
    term: 65 - issue_age
    transitions:
      active -> sick: sickness
      sick -> active: select_recovery
      active -> dead: mortality
      sick -> dead: sick_mortality
    payments:
      premium: {state: active, amount: premium, kind: premium, frequency: 12}
      income:
        state: sick
        amount: annuity * (duration <= 5.25)
        waiting: 0.25           # nothing for the first three months
        kind: benefit
        frequency: 12
        timing: arrears
        revisable: true
