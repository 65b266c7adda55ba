# The keys of a close file that are about the balance sheet. A description completes the sentence "Give ...".
assets:
  description: "a file's path, a mapping such as {file: assets.xlsx, sheet: Holdings}, or a list of these"
  type: [string, object]
  additionalProperties: false
  required: [file]
  reads: files
currencies:
  description: "a mapping from three-letter codes, such as USD: {rate: 0.92, curve: {flat: 0.04}}"
  type: object
  propertyNames: &currency {type: string, pattern: '^[A-Z]{3}$', description: a three-letter code such as USD}
  additionalProperties:
    description: a mapping with rate, and perhaps curve
    type: object
    additionalProperties: false
    required: [rate]
    properties:
      rate: {type: number, exclusiveMinimum: 0, description: what one unit is worth in the close's currency}
      curve: {$ref: '#/$defs/curve', description: "a curve such as {flat: 0.04} or {file: dollar.csv}"}
other_provisions:
  description: "a mapping such as reported: {kind: outstanding_claims, amount: 250000}"
  type: object
  additionalProperties:
    description: a mapping with kind and amount
    type: object
    additionalProperties: false
    required: [kind, amount]
    properties:
      kind:
        enum: [outstanding_claims, unreported_claims, unmodelled, adjustment]
        description: outstanding_claims, unreported_claims, unmodelled or adjustment
      amount: &signed {type: number, description: an amount}
      reason: {type: string, description: a sentence for the report}
      line_of_business:
        enum: [with_profit, unit_linked, other_life, health]
        description: with_profit, unit_linked, other_life or health
      currency: *currency
      duration: &duration {type: number, minimum: 0, maximum: 150, description: "years, up to 150"}
      future_discretionary_benefits: &amount {type: number, minimum: 0, description: an amount of at least 0}
      capital_at_risk: *amount
      shocks:
        description: "a mapping such as {longevity: 120000, equity: {gross: 0, net: -80000}}"
        type: object
        additionalProperties: false
        properties:
          mortality: &rise
            description: "the provision's rise, or a mapping such as {gross: 100, net: 40}"
            type: [number, object]
            additionalProperties: false
            required: [gross, net]
            properties: {gross: *signed, net: *signed}
          longevity: *rise
          disability: *rise
          expense: *rise
          revision: *rise
          lapse_up: *rise
          lapse_down: *rise
          lapse_mass: *rise
          catastrophe: *rise
          medical_up: *rise
          medical_down: *rise
          interest_up: *rise
          interest_down: *rise
          equity: *rise
          property: *rise
          spread: *rise
other_liabilities:
  description: "a mapping such as creditors: {kind: payables, amount: 400000}"
  type: object
  additionalProperties:
    description: a mapping with kind and amount
    type: object
    additionalProperties: false
    required: [kind, amount]
    properties:
      kind: {enum: [payables, debt, subordinated, other], description: "payables, debt, subordinated or other"}
      amount: *amount
      currency: *currency
      duration: *duration
      tier: {enum: [1, 2, 3], description: "1, 2 or 3"}
solvency:
  description: "a mapping such as {symmetric_adjustment: 0.05, tax_rate: 0.25}"
  type: object
  additionalProperties: false
  properties:
    future_business: &switch {type: boolean, description: true or false}
    compare_regimes: *switch
    lapse_shocks: {enum: [by_policy, by_date], description: by_policy or by_date}
    risk_margin: {enum: [projected, proportional], description: projected or proportional}
    symmetric_adjustment: {type: number, description: a share such as 0.05 for 5%}
    equity_index:
      description: "a mapping such as {now: 1.2, average: 1.1}"
      type: object
      additionalProperties: false
      required: [now, average]
      properties:
        now: &level {type: number, exclusiveMinimum: 0, description: a level of the index}
        average: *level
    premiums_earned: *amount
    premiums_earned_before: *amount
    unit_linked_expenses: *amount
    health_catastrophe: *amount
    capital_add_on: *amount
    absolute_minimum: *amount
    tax_rate: {type: number, minimum: 0, exclusiveMaximum: 1, description: a share such as 0.25 for 25%}
    deferred_tax: *signed
    future_profits: *amount
    share_capital: *amount
    share_premium: *amount
    surplus_funds: *amount
    foreseeable_dividends: *amount
    ancillary_funds: *amount
what_if:
  description: "a mapping such as lower_rates: {curve: -0.005}"
  type: object
  additionalProperties:
    description: a mapping with curve, rates, equity, property or spread
    type: object
    minProperties: 1
    additionalProperties: false
    properties:
      curve: &shift {type: number, minimum: -0.1, maximum: 0.1, description: a shift such as -0.005 for 50 points down}
      spread: *shift
      equity: &change {type: number, minimum: -1, maximum: 3, description: a change such as -0.25 for a fall of 25%}
      property: *change
      rates:
        description: "a mapping such as {mortality: 1.1}"
        type: object
        additionalProperties: {type: number, minimum: 0, description: a factor of at least 0}
