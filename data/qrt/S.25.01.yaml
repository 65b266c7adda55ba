title: Solvency capital requirement by the standard formula
tables:
  - title: Basic solvency capital requirement
    columns:
      C0030: Net
      C0040: Gross
      C0050: Allocated from ring-fenced funds
    rows:
      R0010: Market risk
      R0020: Counterparty default risk
      R0030: Life underwriting risk
      R0040: Health underwriting risk
      R0050: Non-life underwriting risk
      R0060: {only: &sides [C0030, C0040], label: Diversification}
      R0070: {only: *sides, label: Intangible asset risk}
      R0100: {only: *sides, total: true, label: Basic solvency capital requirement}
  - title: Solvency capital requirement
    columns: {C0100: Amount}
    rows:
      R0120: Adjustment for ring-fenced funds
      R0130: Operational risk
      R0140: Loss absorbed by technical provisions
      R0150: Loss absorbed by deferred taxes
      R0160: Requirement for occupational pensions business
      R0200: Solvency capital requirement before the add-on
      R0210: Capital add-on
      R0220: {total: true, label: Solvency capital requirement}
      R0460: Net future discretionary benefits
  - title: Loss absorbed by deferred taxes
    columns: {C0130: Amount}
    rows:
      R0640: {total: true, label: Loss absorbed by deferred taxes}
      R0650: {level: 1, label: By the reversal of deferred tax liabilities}
      R0660: {level: 1, label: By probable future taxable profit}
      R0670: {level: 1, label: "By carry-back, current year"}
      R0680: {level: 1, label: "By carry-back, future years"}
