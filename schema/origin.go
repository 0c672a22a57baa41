package schema

// Origin says how a holder gets a column from a table that has it in another shape.
//
// A column that is worked out is never named after what it is worked out from:
// "race=black" and not "race", "rs1_A" and not "rs1". A reader that goes by names
// alone then refuses the table, unless it holds the finished column.
type Origin struct {
	// The column is 1 where the table's column Category holds Level, and 0 where it
	// holds another of Levels. Any other level is refused.
	Category string   `json:"category,omitempty"`
	Level    string   `json:"level,omitempty"`
	Levels   []string `json:"levels,omitempty"`

	// Code names a measurement in a long table or a FHIR export. A value that is not in Unit is refused.
	Code string `json:"code,omitempty"`
	Unit string `json:"unit,omitempty"`
	// Conditions are the codes of the FHIR Conditions that make the column 1.
	Conditions []string `json:"conditions,omitempty"`
	// Patient is "age" or "sex", from a FHIR Patient.
	Patient string `json:"patient,omitempty"`

	Variant *Variant `json:"variant,omitempty"`
}

// Variant is one allele of a genetic variant, whose copies a column counts. It has an ID, a position, or both.
type Variant struct {
	ID         string `json:"id,omitempty"`
	Chromosome string `json:"chromosome,omitempty"`
	Position   int64  `json:"position,omitempty"`
	Allele     string `json:"allele"`
	// Others are the variant's other alleles, as far as they are known.
	Others []string `json:"others,omitempty"`
	// Effect is empty for the number of copies, "dominant" for the first copy alone,
	// and "recessive" for the second alone.
	Effect string `json:"effect,omitempty"`
}
