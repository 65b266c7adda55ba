# The shape of a curve in a close file. A description completes the sentence "Give ...".
description: "{flat: 0.03}, {file: curve.csv} or {eiopa: WORKBOOK.xlsx, country: Euro, va: false}"
type: object
additionalProperties: false
properties:
  flat: {type: number, minimum: -0.5, maximum: 0.5, description: an annual rate such as 0.03 for 3%}
  file: &path {type: string, minLength: 1, description: "a path, relative to the close file"}
  sheet: {type: [string, integer], description: the name of a sheet of the workbook}
  encoding: {type: string, description: an encoding such as utf-8 or cp1250}
  decimal: {enum: [point, comma], description: point or comma}
  eiopa: *path
  country: {type: string, description: "a column of EIOPA's workbook, such as Euro"}
  va: &switch {type: boolean, description: true or false}
  allow_other_date: *switch
