# Long-term care with two levels. Premiums stop in care, and the annuity rises with the level.
bases:
  best_estimate:
    rates:
      mortality: {annual: "qx(sex, age) * 0.99^(year - 2025)", risk: mortality}
      home_care: {intensity: "10^(0.05 * min(age, 95) - 5.7)", risk: disability}
      nursing: {intensity: "10^(0.05 * min(age, 95) - 6.2)", risk: disability}
      worsening: {intensity: 0.15, risk: disability}
      home_mortality: {intensity: "0.05 + 10^(0.038 * min(age, 95) - 4)", risk: mortality}
      nursing_mortality: {intensity: "0.25 + 10^(0.038 * min(age, 95) - 4)", risk: mortality}
  technical:
    rates:
      mortality: {annual: "1.1 * qx(sex, age)"}
      home_care: {intensity: "10^(0.05 * min(age, 95) - 5.5)"}
      nursing: {intensity: "10^(0.05 * min(age, 95) - 6)"}
      worsening: {intensity: 0.18}
      home_mortality: {intensity: "0.04 + 10^(0.038 * min(age, 95) - 4.1)"}
      nursing_mortality: {intensity: "0.2 + 10^(0.038 * min(age, 95) - 4.1)"}
products:
  care:
    states: [active, at_home, in_nursing, dead]
    term: 110 - issue_age
    transitions:
      active -> at_home: home_care
      active -> in_nursing: nursing
      at_home -> in_nursing: worsening
      active -> dead: mortality
      at_home -> dead: home_mortality
      in_nursing -> dead: nursing_mortality
    payments:
      premium: {state: active, amount: equivalence, kind: premium, frequency: 12}
      home: {state: at_home, amount: 0.5 * annuity, kind: benefit, frequency: 12, revisable: true}
      nursing: {state: in_nursing, amount: annuity, kind: benefit, frequency: 12, revisable: true}
