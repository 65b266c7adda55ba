# A pension whose retirees' health records have been deleted, and for some the date of retirement too.
bases:
  best_estimate:
    rates:
      annuitant_mortality: {annual: "0.85 * qx(sex, age) * 0.99^(year - 2025)", risk: mortality}
      impaired_mortality: {intensity: "0.03 + 10^(0.038 * age - 4)", risk: mortality}
      retiring: {intensity: "(age >= 60) * 0.25"}
      retiring_ill: {intensity: "(age >= 50) * 0.02", risk: disability}
  technical:
    rates:
      annuitant_mortality: {annual: "0.7 * qx(sex, age)"}
      impaired_mortality: {intensity: "0.02 + 10^(0.038 * age - 4.1)"}
      retiring: {intensity: "(age >= 60) * 0.3"}
      retiring_ill: {intensity: "(age >= 50) * 0.025"}
products:
  retirement:
    states: [active, retired_healthy, retired_ill, dead]      # the first is the state at issue
    term: 110 - issue_age
    transitions:
      active -> retired_healthy: retiring
      active -> retired_ill: retiring_ill
      active -> dead: annuitant_mortality
      retired_healthy -> dead: annuitant_mortality
      retired_ill -> dead: impaired_mortality
    # A row in the state "retired" is in one of these. Without a state_date, it is not known since when.
    pooled_states: {retired: [retired_healthy, retired_ill]}
    payments:
      premium: {state: active, amount: equivalence, kind: premium, frequency: 12}
      pension: {state: retired_healthy, amount: annuity, kind: benefit, frequency: 12}
      ill_health_pension: {state: retired_ill, amount: annuity, kind: benefit, frequency: 12}
