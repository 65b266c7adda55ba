# An orphan's pension until the child is 21, doubled when both parents have died. The child is taken to live.
bases:
  best_estimate:
    rates:
      member: {annual: "0.9 * qx(sex, age)", risk: mortality}
      spouse: {annual: "0.9 * qx(spouse_sex, spouse_age + t)", risk: mortality}
  technical:
    rates:
      member: {annual: "0.95 * qx(sex, age)"}
      spouse: {annual: "0.95 * qx(spouse_sex, spouse_age + t)"}
products:
  orphan:
    states: [both, member_only, spouse_only, neither]
    term: policy_time + 21 - child_age      # from the column child_birth_date
    transitions:
      both -> spouse_only: member
      both -> member_only: spouse
      member_only -> neither: member
      spouse_only -> neither: spouse
    payments:
      premium: {state: both, amount: equivalence, kind: premium, frequency: 12}
      with_member: {state: member_only, amount: annuity, kind: benefit, frequency: 12}
      with_spouse: {state: spouse_only, amount: annuity, kind: benefit, frequency: 12}
      alone: {state: neither, amount: 2 * annuity, kind: benefit, frequency: 12}
