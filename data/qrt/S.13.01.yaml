title: Projection of future gross cash flows
tables:
  - title: Expected and undiscounted
    columns:
      C0011: "With-profit: guaranteed benefits"
      C0015: "With-profit: discretionary benefits"
      C0020: "With-profit: expenses and other outgo"
      C0030: "With-profit: premiums"
      C0040: "With-profit: other income"
      C0045: "With-profit: recoverable from reinsurers"
      C0051: "Index-linked and unit-linked: guaranteed benefits"
      C0055: "Index-linked and unit-linked: discretionary benefits"
      C0060: "Index-linked and unit-linked: expenses and other outgo"
      C0070: "Index-linked and unit-linked: premiums"
      C0080: "Index-linked and unit-linked: other income"
      C0085: "Index-linked and unit-linked: recoverable from reinsurers"
      C0091: "Other life: guaranteed benefits"
      C0095: "Other life: discretionary benefits"
      C0100: "Other life: expenses and other outgo"
      C0110: "Other life: premiums"
      C0120: "Other life: other income"
      C0125: "Other life: recoverable from reinsurers"
      C0131: "Annuities from non-life contracts: guaranteed benefits"
      C0135: "Annuities from non-life contracts: discretionary benefits"
      C0140: "Annuities from non-life contracts: expenses and other outgo"
      C0150: "Annuities from non-life contracts: premiums"
      C0160: "Annuities from non-life contracts: other income"
      C0165: "Annuities from non-life contracts: recoverable from reinsurers"
      C0171: "Accepted reinsurance: guaranteed benefits"
      C0175: "Accepted reinsurance: discretionary benefits"
      C0180: "Accepted reinsurance: expenses and other outgo"
      C0190: "Accepted reinsurance: premiums"
      C0200: "Accepted reinsurance: other income"
      C0205: "Accepted reinsurance: recoverable from reinsurers"
      C0211: "Health: guaranteed benefits"
      C0215: "Health: discretionary benefits"
      C0220: "Health: expenses and other outgo"
      C0230: "Health: premiums"
      C0240: "Health: other income"
      C0245: "Health: recoverable from reinsurers"
      C0251: "Health reinsurance: guaranteed benefits"
      C0255: "Health reinsurance: discretionary benefits"
      C0260: "Health reinsurance: expenses and other outgo"
      C0270: "Health reinsurance: premiums"
      C0280: "Health reinsurance: other income"
      C0285: "Health reinsurance: recoverable from reinsurers"
      C0290: Total recoverable from reinsurers
    rows:
      R0010: Year 1
      R0020: Year 2
      R0030: Year 3
      R0040: Year 4
      R0050: Year 5
      R0060: Year 6
      R0070: Year 7
      R0080: Year 8
      R0090: Year 9
      R0100: Year 10
      R0110: Year 11
      R0120: Year 12
      R0130: Year 13
      R0140: Year 14
      R0150: Year 15
      R0160: Year 16
      R0170: Year 17
      R0180: Year 18
      R0190: Year 19
      R0200: Year 20
      R0210: Year 21
      R0220: Year 22
      R0230: Year 23
      R0240: Year 24
      R0250: Year 25
      R0260: Year 26
      R0270: Year 27
      R0280: Year 28
      R0290: Year 29
      R0300: Year 30
      R0310: Years 31 to 40
      R0320: Years 41 to 50
      R0330: Year 51 and later
