title: Minimum capital requirement
tables:
  - title: Linear formula, non-life
    columns: {C0010: Amount}
    rows:
      R0010: Non-life part of the linear MCR
  - title: Linear formula, life
    columns: {C0040: Amount}
    rows:
      R0200: Life part of the linear MCR
  - title: What the life part rests on
    columns:
      C0050: "Net of reinsurance: best estimate"
      C0060: "Net of reinsurance: capital at risk"
    rows:
      R0210: {only: [C0050], label: "With-profit, guaranteed benefits"}
      R0220: {only: [C0050], label: "With-profit, future discretionary benefits"}
      R0230: {only: [C0050], label: Index-linked and unit-linked}
      R0240: {only: [C0050], label: Other life and SLT health}
      R0250: {only: [C0060], label: All life and SLT health}
  - title: Overall calculation
    columns: {C0070: Amount}
    rows:
      R0300: Linear MCR
      R0310: Solvency capital requirement
      R0320: Cap
      R0330: Floor
      R0340: Combined MCR
      R0350: Absolute floor
      R0400: {total: true, label: Minimum capital requirement}
