# The shape of a curve in a close file. A description completes the sentence "Give ...".
description: "{flat: 0.03}, {file: curve.csv}, {eiopa: WORKBOOK.xlsx, country: Euro} or {swaps: swaps.csv, ...}"
type: object
additionalProperties: false
reads: file
properties:
  flat: {type: number, minimum: -0.5, maximum: 0.5, description: an annual rate such as 0.03 for 3%}
  implied_by: {enum: [market], description: "market, for the curve of its model or scenario file"}
  eiopa: &path {type: string, minLength: 1, description: "a path, relative to the close file"}
  qb: *path
  country: {type: string, description: "a column of EIOPA's workbook, such as Euro"}
  va: {type: boolean, description: "true or false for EIOPA's workbook; a rate goes under before_2027 or from_2027"}
  allow_other_date: &switch {type: boolean, description: true or false}
  allow_other_currency: *switch
  swaps: &quotes
    description: "a path, or a mapping such as {file: quotes.xlsx, sheet: EUR}"
    type: [string, object]
    minLength: 1
    required: [file]
    additionalProperties: false
    reads: file
  zero_rates: *quotes
  ufr: {type: number, minimum: 0, maximum: 0.15, description: "the ultimate forward rate, such as 0.033 for 3.3%"}
  cra:
    description: "the credit risk adjustment, such as 0.001 for 10 bp; 0 if the quotes are net of it"
    type: number
    minimum: 0
    maximum: 0.005
  coupon_frequency: {type: integer, minimum: 1, maximum: 13, description: "the swaps' coupons a year, from 1 to 13"}
  before_2027:
    description: "the Smith-Wilson settings for valuations before 30 January 2027, such as {last_liquid_point: 20}"
    type: object
    required: [last_liquid_point]
    additionalProperties: false
    properties:
      last_liquid_point: &years {type: number, minimum: 1, maximum: 150, description: "years, such as 20"}
      convergence:
        {type: number, minimum: 1, maximum: 150, description: "years after the last liquid point, such as 40"}
      alpha: &alpha {type: number, minimum: 0.01, maximum: 5, description: "a speed from 0.01 to 5, such as 0.1"}
      alpha_with_va: *alpha
      va: {type: number, minimum: -0.05, maximum: 0.05, description: a rate such as 0.0014 for 14 bp}
  from_2027:
    description: >-
      the extrapolation for valuations from 30 January 2027, such as
      {first_smoothing_point: 20, llfr_weights: {20: 0.4, 30: 0.6}}
    type: object
    required: [first_smoothing_point, llfr_weights]
    additionalProperties: false
    properties:
      first_smoothing_point: *years
      llfr_weights:
        description: "EIOPA's weights by maturity, such as {20: 0.4, 30: 0.6}"
        type: object
        additionalProperties: &share {type: number, minimum: 0, maximum: 1, description: a number from 0 to 1}
      speed: {type: number, minimum: 0.01, maximum: 1, description: a speed such as 0.11 for 11%}
      va:
        description: "a rate such as 0.0014 for 14 bp, or its inputs, such as {spread: 0.004, cssr: 0.8}"
        type: [number, object]
        minimum: -0.05
        maximum: 0.05
        required: [spread, cssr]
        additionalProperties: false
        properties:
          spread: &spread
            {type: number, minimum: -0.05, maximum: 0.1, description: a risk-corrected spread such as 0.004 for 40 bp}
          cssr: {<<: *share, description: "the credit spread sensitivity ratio, from 0 to 1"}
          country_spread: *spread
          debt_share: *share
