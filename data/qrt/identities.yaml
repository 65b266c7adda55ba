# What must hold within and across the templates. BV numbers are those of EIOPA's validations.
#
# A cell is S1201.R0030.C0020. The template may be left out under its own heading, and so may the row or the
# column that `for` gives in turn; `for: rows` is every row. ALL.C0110 is the sum of a column. An empty or
# shaded cell counts as 0. Other names are figures from outside the templates:
#   summary                  summary.json
#   paid                     the undiscounted payments by kind, with the other provisions among the benefits
#   index                    what moves with the equity index of funds and bonus, and is no equity of S.02.01
#   capital, market, life    the parameters in data/solvency2
# `chosen` takes pairs of a net and a gross charge, and gives the gross one of the largest net one.
# An entry applies only `if` that holds. With a `note`, a breach is noted and the close goes on.

S.02.01:
  - for: [C0010]
    hold:
      - R0070 == R0080 + R0090 + R0100 + R0130 + R0180 + R0190 + R0200 + R0210
      - R0100 == R0110 + R0120
      - R0130 == R0140 + R0150 + R0160 + R0170
      - R0270 == R0280 + R0310 + R0340
      - R0310 == R0320 + R0330
      - R0500 == R0030 + R0040 + R0050 + R0060 + R0070 + R0220 + R0230 + R0270 + R0350 + R0360 + R0370
        + R0380 + R0390 + R0400 + R0410 + R0420  # BV320
      - R0600 == R0610 + R0650
      - R0610 == R0620 + R0630 + R0640
      - R0650 == R0660 + R0670 + R0680
      - R0690 == R0700 + R0710 + R0720
      - R0850 == R0860 + R0870
      - R0900 == R0510 + R0600 + R0690 + R0740 + R0750 + R0760 + R0770 + R0780 + R0790 + R0800 + R0810
        + R0820 + R0830 + R0840 + R0850 + R0880  # BV329
      - R1000 == R0500 - R0900
      - R0630 == S1201.R0030.C0210
      - R0640 == S1201.R0100.C0210
      - R0650 == S1201.R0200.C0150 - S1201.R0200.C0030
      - R0680 == S1201.R0100.C0150 - S1201.R0100.C0030
      - R0690 == S1201.R0200.C0030
      - R0720 == S1201.R0100.C0030
      - R0320 == S1201.R0020.C0210 + S1201.R0080.C0210  # BV379-381
      - R0330 == S1201.R0020.C0150 + S1201.R0080.C0150 - R0340
      - R0340 == S1201.R0020.C0030 + S1201.R0080.C0040 + S1201.R0080.C0050
      - R0510 + R0600 + R0690 == S2201.R0010.C0010
      - R0870 == S2301.R0140.C0010
      - R1000 == S2301.R0700.C0060
      - R0630 + R0670 + R0710 == summary.best_estimate + summary.other_provisions
  - for: [C0010]  # BV2040
    hold: [R0040 == S2301.R0160.C0010]
    note: The deferred tax assets of the balance sheet are not those of the own funds
  - {for: [C0010], if: R0630 != 0, hold: [R0640 > 0], note: SLT health has no risk margin}  # BV710-712
  - {for: [C0010], if: R0670 != 0, hold: [R0680 > 0], note: Life business has no risk margin}
  - {for: [C0010], if: R0710 != 0, hold: [R0720 > 0], note: Unit-linked business has no risk margin}

S.12.01:
  - for: [C0020, C0040, C0050, C0070, C0080, C0150, C0170, C0180, C0210]
    hold:
      - R0090 == R0030 - R0080
      - R0080 <= R0040
  - for: [C0020, C0150, C0210]
    hold:
      - R0200 == R0010 + R0030 + R0100 + R0110 + R0120 + R0130
      - R0210 == R0200 - R0080 - R0020
      - R0030 == R0240 + R0250 + R0260 - R0270 - R0280
  - for: [C0030]
    hold:
      - R0200 == R0010 + R0030.C0040 + R0030.C0050 + R0100 + R0110 + R0120.C0040 + R0120.C0050 + R0130
      - R0210 == R0200 - R0080.C0040 - R0080.C0050 - R0020
  - for: [C0060]
    hold:
      - R0200 == R0010 + R0030.C0070 + R0030.C0080 + R0100 + R0110 + R0120.C0070 + R0120.C0080 + R0130
      - R0210 == R0200 - R0080.C0070 - R0080.C0080 - R0020
  - for: [C0160]
    hold:
      - R0200 == R0010 + R0030.C0170 + R0030.C0180 + R0100 + R0110 + R0120.C0170 + R0120.C0180 + R0130
      - R0210 == R0200 - R0080.C0170 - R0080.C0180 - R0020
  - for: rows                     # a row has either a line's own column or its two parts
    hold:
      - C0150 == C0020 + C0030 + C0040 + C0050 + C0060 + C0070 + C0080 + C0090 + C0100
      - C0210 == C0160 + C0170 + C0180 + C0190 + C0200
  - hold:
      - R0340.C0150 + R0340.C0210 == S2201.R0010.C0060
      - R0270.C0150 + R0270.C0210 == -summary.pv_premium
      - R0260.C0150 + R0260.C0210 == summary.pv_expense

S.13.01:
  - for: rows
    hold: [C0290 == C0045 + C0085 + C0125 + C0165 + C0205 + C0245 + C0285]  # BV1994
  - hold:
      - ALL.C0011 + ALL.C0015 + ALL.C0051 + ALL.C0091 + ALL.C0211 == paid.benefit + paid.surrender
      - ALL.C0020 + ALL.C0060 + ALL.C0100 + ALL.C0220 == paid.expense
      - ALL.C0030 + ALL.C0070 + ALL.C0110 + ALL.C0230 == -paid.premium

S.22.01:
  - for: rows
    hold:
      - C0030 == C0020 - C0010
      - C0050 == C0040 - C0020
      - C0070 == C0060 - C0040
      - C0090 == C0080 - C0060
      - C0100 == C0080 - C0010
  - for: [C0010, C0060]
    hold: [R0050 == R0060 + R0070 + R0080]
  - for: [C0010]
    hold:
      - R0020 == S2301.R0290
      - R0030 == S0201.R1000
      - R0050 == S2301.R0540
      - R0090 == S2301.R0580
      - R0100 == S2301.R0550
      - R0110 == S2301.R0600

S.23.01:
  - for: [R0010, R0030, R0070, R0130, R0140, R0160, R0290, R0400, R0500, R0510, R0540, R0550]
    hold: [C0010 == C0020 + C0030 + C0040 + C0050]
  - for: [C0010, C0020, C0030, C0040, C0050]
    hold:
      - R0290 == R0010 + R0030 + R0040 + R0050 + R0070 + R0090 + R0110 + R0130 + R0140 + R0160 + R0180
        - R0220 - R0230
      - R0500 == R0290 + R0400
  - for: [C0020, C0030, C0040]
    hold: [R0510 == R0290]
  - for: [R0540, R0550]  # BV542-546
    hold:
      - C0020 == R0500.C0020
      - C0030 == min(R0500.C0030, capital.limits.restricted * max(R0500.C0020, 0))
  - hold:
      - R0540.C0040 == min(R0500.C0040 + R0500.C0030 - R0540.C0030, capital.limits.lower_tiers * R0580.C0010)
      - R0540.C0050 == min(R0500.C0050, capital.limits.tier_3 * R0580.C0010,
        capital.limits.lower_tiers * R0580.C0010 - R0540.C0040)
      - R0550.C0040 == min(R0510.C0040 + R0510.C0030 - R0550.C0030,
        capital.limits.minimum_tier_2 * R0600.C0010)
  - for: [C0060]
    hold:
      - R0760 == R0700 - R0710 - R0720 - R0730 - R0740
      - R0760 == R0130.C0010
  - for: [C0010]
    hold:
      - R0730.C0060 == R0010 + R0030 + R0040 + R0050 + R0070 + R0090 + R0110 + R0160 + R0180
      - R0580 == S2501.R0220.C0100
      - R0580 == S2801.R0310.C0070
      - R0600 == S2801.R0400.C0070
  - {for: [C0010], if: R0580 > 0, hold: [R0540 == R0620 * R0580]}
  - {for: [C0010], if: R0600 > 0, hold: [R0550 == R0640 * R0600]}

S.25.01:
  - for: [C0030, C0040]
    hold:
      - R0100 == R0010 + R0020 + R0030 + R0040 + R0050 + R0060 + R0070
      - R0100 == aggregate(capital.correlation, R0010, R0020, R0030, R0040) + R0070
      - R0060 <= 0
      - R0070 == capital.intangibles * S0201.R0030.C0010
  - for: [C0100]
    hold:
      - R0200 == R0100.C0040 + R0120 + R0130 + R0140 + R0150 + R0160
      - R0220 == R0200 + R0210
      - R0140 == -max(min(R0100.C0040 - R0100.C0030, R0460), 0)
      - R0150 <= 0
      - R0150 == R0640.C0130
      - R0460 == S1201.R0250.C0150 + S1201.R0250.C0210
  - for: [C0130]
    hold: [R0640 == R0650 + R0660 + R0670 + R0680]
  - hold:
      - R0010.C0030 == S2601.R0800.C0060
      - R0010.C0040 == S2601.R0800.C0080
      - R0030.C0030 == S2603.R0900.C0060
      - R0030.C0040 == S2603.R0900.C0080

S.26.01:
  - for: [R0110, R0120, R0210, R0250, R0291, R0295, R0300, R0410, R0610, R0620]
    hold: &scenario
      - C0060 == max((C0020 - C0030) - (C0040 - C0050), 0)
      - C0080 == max((C0020 - C0030) - (C0040 - C0070), 0)
  - for: [C0020, C0040]
    hold:
      - R0210 == R0221 + R0230 + R0231 + R0240
      - R0250 == R0261 + R0270 + R0271 + R0280
  - for: [C0060, C0080]
    hold:
      - R0100 == chosen(R0110.C0060, R0110, R0120.C0060, R0120)
      - R0200 == (R0210 ** 2 + 2 * market.equity.correlation * R0210 * (R0250 + R0291 + R0295)
        + (R0250 + R0291 + R0295) ** 2) ** 0.5
      - R0400 == R0410 + R0420 + R0450
      - R0600 == R0610 + R0620
      - R0700 <= 0
      - R0800 == R0100 + R0200 + R0300 + R0400 + R0500 + R0600 + R0700
  - for: [C0020]
    hold:
      - R0210 + R0250 + R0291 + R0295 == S0201.R0090.C0010 + S0201.R0100.C0010 + index.assets
      - R0300 == S0201.R0060.C0010 + S0201.R0080.C0010
      - R0500 == R0210 + R0250 + R0291 + R0295 + R0300 + R0410 - index.assets
  - for: [R0110, R0120]
    hold:
      - C0020 == S0201.R0130.C0010 + S1201.R0040.C0150 + S1201.R0040.C0210
      - C0030 == S0201.R0900.C0010 - S0201.R0780.C0010 - S0201.R0870.C0010
        - S1201.R0100.C0150 - S1201.R0100.C0210

S.26.03:
  - for: &shocks [R0100, R0200, R0300, R0410, R0420, R0430, R0500, R0600, R0700]
    hold: *scenario
  - for: *shocks
    hold:
      - C0020 == S1201.R0040.C0150
      - C0030 == S1201.R0030.C0150
  - for: [C0060, C0080]
    hold:
      - R0400 == chosen(R0410.C0060, R0410, R0420.C0060, R0420, R0430.C0060, R0430)
      - R0800 <= 0
      - R0900 == R0100 + R0200 + R0300 + R0400 + R0500 + R0600 + R0700 + R0800  # BV602
      - R0900 == aggregate(life.correlation, R0100, R0200, R0300, R0500, R0600, R0400, R0700)

S.28.01:
  - for: [C0050]
    hold:
      - R0200.C0040 == capital.minimum.linear.with_profit_guaranteed * R0210
        + capital.minimum.linear.with_profit_discretionary * R0220
        + capital.minimum.linear.unit_linked * R0230
        + capital.minimum.linear.other * R0240 + capital.minimum.linear.capital_at_risk * R0250.C0060
      - R0210 == max(S1201.R0090.C0020 - S1201.R0250.C0020, 0)  # these imply BV437-439
      - R0220 == max(S1201.R0250.C0020, 0)
      - R0230 == max(S1201.R0090.C0040 + S1201.R0090.C0050, 0)
      - R0240 == max(S1201.R0090.C0070 + S1201.R0090.C0080 + S1201.R0090.C0210, 0)
  - for: [C0070]  # BV1421-1423
    hold:
      - R0300 == R0010.C0010 + R0200.C0040
      - R0320 == capital.minimum.cap * R0310
      - R0330 == capital.minimum.floor * R0310
      - R0340 == min(max(R0300, R0330), R0320)
      - R0400 == max(R0340, R0350)
