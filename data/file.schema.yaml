# How a file of rows is read. These keys are added to each entry of the schemas that says `reads: file`;
# `reads: files` also allows a list of such entries. A description completes the sentence "Give ...".
file:
  description: "a path relative to the close file, a URL, or a list of them"
  type: [string, array]
  minLength: 1
  minItems: 1
  uniqueItems: true
  items: {type: string, minLength: 1, description: "a path relative to the close file, or a URL"}
member: &names
  description: "the name of a file in the zip archive, or a list of them"
  type: [string, integer, array]
  minItems: 1
  uniqueItems: true
  items: {type: [string, integer], description: a name}
sheet: {<<: *names, description: "the name of a sheet of the workbook, or a list of them"}
encoding: {type: string, description: an encoding such as utf-8 or cp1250}
decimal: {enum: [point, comma], description: point or comma}
dates:
  description: "day_first, month_first, year_first, excel or sas; or one for each column, as {born: day_first}"
  anyOf:
    - &order {enum: [day_first, month_first, year_first, excel, sas]}
    - {type: object, additionalProperties: *order}
century_from:
  description: "the first year that two digits may mean, such as 1930; or one for each column, as {born: 1930}"
  anyOf:
    - &year {type: integer, minimum: 1800, maximum: 2100}
    - {type: object, additionalProperties: *year}
blank:
  description: "a list of the texts that stand for a blank cell, such as ['NA', '-']"
  type: array
  items: {type: [string, integer, "null"], description: a text}
totals: {enum: [check, ignore], description: check or ignore}
columns:
  description: "a mapping such as {policy_id: Contract, policy_time: months / 12}"
  type: object
  additionalProperties:
    description: "a header, a formula, a \"'text'\", a list of headers to join, or null to leave the column out"
    type: [string, number, array, "null"]
    minItems: 1
    items: {type: [string, integer], description: a header}
codes:
  description: "a mapping such as sex: {1: M, 2: F}"
  type: object
  additionalProperties:
    description: "a mapping such as {1: M, 2: F}"
    type: object
    additionalProperties: {type: [string, number, boolean, "null"], description: "a text or a number; null for a blank cell"}
