# A template is a title and tables. A row is a label, or a mapping with a label and perhaps: its `level` of
# indentation, `total: true`, `ratio: true`, and `only` the columns in which it has a cell.
# A column's label may begin with its group and a colon.
title: Balance sheet
tables:
  - title: Assets
    columns: &columns {C0010: Solvency II value}
    rows:
      R0030: Intangible assets
      R0040: Deferred tax assets
      R0050: Surplus of the staff pension scheme
      R0060: Property and equipment for own use
      R0070: Investments, other than for unit-linked contracts
      R0080: {level: 1, label: Property not for own use}
      R0090: {level: 1, label: Participations and related undertakings}
      R0100: {level: 1, label: Equities}
      R0110: {level: 2, label: Listed equities}
      R0120: {level: 2, label: Unlisted equities}
      R0130: {level: 1, label: Bonds}
      R0140: {level: 2, label: Government bonds}
      R0150: {level: 2, label: Corporate bonds}
      R0160: {level: 2, label: Structured notes}
      R0170: {level: 2, label: Collateralised securities}
      R0180: {level: 1, label: Investment funds}
      R0190: {level: 1, label: Derivatives}
      R0200: {level: 1, label: Deposits that are not cash equivalents}
      R0210: {level: 1, label: Other investments}
      R0220: Assets held for index-linked and unit-linked contracts
      R0230: Loans and mortgages
      R0240: {level: 1, label: Loans on policies}
      R0250: {level: 1, label: Loans and mortgages to individuals}
      R0260: {level: 1, label: Other loans and mortgages}
      R0270: Reinsurance recoverables
      R0280: {level: 1, label: Recoverables of non-life and of health similar to it}
      R0290: {level: 2, label: Recoverables of non-life}
      R0300: {level: 2, label: Recoverables of health similar to non-life}
      R0310: {level: 1, label: "Recoverables of life and SLT health, without unit-linked"}
      R0320: {level: 2, label: Recoverables of SLT health}
      R0330: {level: 2, label: Recoverables of life}
      R0340: {level: 1, label: Recoverables of index-linked and unit-linked}
      R0350: Deposits to cedants
      R0360: Receivables from policyholders and intermediaries
      R0370: Receivables from reinsurers
      R0380: Trade receivables
      R0390: Own shares
      R0400: Capital called up but not yet paid in
      R0410: Cash and cash equivalents
      R0420: Other assets
      R0500: {total: true, label: Total assets}
  - title: Liabilities
    columns: *columns
    rows:
      R0510: Technical provisions of non-life
      R0600: Technical provisions of life and SLT health, without unit-linked
      R0610: {level: 1, label: Technical provisions of SLT health}
      R0620: {level: 2, label: "SLT health, calculated as a whole"}
      R0630: {level: 2, label: "SLT health, best estimate"}
      R0640: {level: 2, label: "SLT health, risk margin"}
      R0650: {level: 1, label: Technical provisions of life}
      R0660: {level: 2, label: "Life, calculated as a whole"}
      R0670: {level: 2, label: "Life, best estimate"}
      R0680: {level: 2, label: "Life, risk margin"}
      R0690: Technical provisions of index-linked and unit-linked
      R0700: {level: 1, label: "Unit-linked, calculated as a whole"}
      R0710: {level: 1, label: "Unit-linked, best estimate"}
      R0720: {level: 1, label: "Unit-linked, risk margin"}
      R0740: Contingent liabilities
      R0750: Provisions that are not technical
      R0760: Staff pension obligations
      R0770: Deposits from reinsurers
      R0780: Deferred tax liabilities
      R0790: Derivatives
      R0800: Debts to credit institutions
      R0810: Other financial liabilities
      R0820: Payables to policyholders and intermediaries
      R0830: Payables to reinsurers
      R0840: Trade payables
      R0850: Subordinated liabilities
      R0860: {level: 1, label: Subordinated liabilities outside basic own funds}
      R0870: {level: 1, label: Subordinated liabilities in basic own funds}
      R0880: Other liabilities
      R0900: {total: true, label: Total liabilities}
      R1000: {total: true, label: Excess of assets over liabilities}
