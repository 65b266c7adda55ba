# Three products on a couple. The column spouse_birth_date gives spouse_age, which is the age at t = 0.
bases:
  best_estimate:
    rates:
      member: {annual: "0.9 * qx(sex, age)", risk: mortality}
      spouse: {annual: "0.9 * qx(spouse_sex, spouse_age + t)", risk: mortality}
      member_alone: {annual: "qx(sex, age)", risk: mortality}     # the bereaved die sooner
      spouse_alone: {annual: "qx(spouse_sex, spouse_age + t)", risk: mortality}
  technical:
    rates:
      member: {annual: "0.95 * qx(sex, age)"}
      spouse: {annual: "0.95 * qx(spouse_sex, spouse_age + t)"}
      member_alone: {annual: "0.85 * qx(sex, age)"}
      spouse_alone: {annual: "0.85 * qx(spouse_sex, spouse_age + t)"}
products:
  joint_life:                   # pays at the first death
    states: [both, member_only, spouse_only]
    term: years
    transitions:
      both -> spouse_only: member
      both -> member_only: spouse
    payments:
      premium: {state: both, amount: equivalence, kind: premium, frequency: 12}
      member_dies: {transition: both -> spouse_only, amount: sum_assured, kind: benefit}
      spouse_dies: {transition: both -> member_only, amount: sum_assured, kind: benefit}
  last_survivor:                # pays while either lives
    states: &couple [both, member_only, spouse_only, neither]
    term: &lifelong 110 - min(issue_age, spouse_age - policy_time)     # until the younger is 110
    transitions: &deaths
      both -> spouse_only: member
      both -> member_only: spouse
      member_only -> neither: member_alone
      spouse_only -> neither: spouse_alone
    payments:
      together: {state: both, amount: annuity, kind: benefit, frequency: 12}
      member: {state: member_only, amount: 0.7 * annuity, kind: benefit, frequency: 12}
      spouse: {state: spouse_only, amount: 0.7 * annuity, kind: benefit, frequency: 12}
  widow:                        # pays the spouse after the member's death
    states: *couple
    term: *lifelong
    transitions: *deaths
    payments:
      reversion: {state: spouse_only, amount: 0.6 * annuity, kind: benefit, frequency: 12}
