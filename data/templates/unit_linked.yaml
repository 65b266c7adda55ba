# A single premium in a fund, of which at least the guarantee is paid on death and at maturity.
bases:
  best_estimate:
    rates:
      mortality: {annual: "qx(sex, age) * 0.99^(year - 2025)", risk: mortality}
      cashing_in: {annual: 0.05, risk: lapse}
products:
  unit_linked:
    states: [alive, dead, lapsed]
    term: years
    fund: {value: fund_value, charge: 0.012}      # it follows market.equity, less the charge as a force
    transitions:
      alive -> dead: mortality
      alive -> lapsed: cashing_in
    payments:
      death: {transition: alive -> dead, amount: "max(fund, guarantee)", kind: benefit}
      maturity: {state: alive, amount: "max(fund, guarantee)", kind: benefit, at: years}
      surrender: {transition: alive -> lapsed, amount: fund, kind: surrender}
      upkeep: {state: alive, amount: 40, kind: expense}
