package schema

// Column is one column of a deployment. A cell v is encrypted as the integer v·10^Decimals.
type Column struct {
	Name     string `json:"name"`
	Decimals int    `json:"decimals"`
	// Max bounds a cell's absolute value, as a plain decimal.
	Max string `json:"max"`
	// Codes maps the labels of a category to plain decimals.
	Codes map[string]string `json:"codes,omitempty"`
	// Rounded allows cells with more than Decimals places, which are rounded to
	// the nearest. Without it they are refused.
	Rounded bool `json:"rounded,omitempty"`
}

// Function is a weighted sum in fixed point. Numbers are decimal text, because
// they can pass what a float or a JavaScript number holds.
type Function struct {
	Name string `json:"name"`
	// Weights holds one integer per column of the deployment. The inner product
	// with an encrypted record, divided by 10^Decimals, is the weighted sum.
	Weights  []string `json:"weights"`
	Decimals int      `json:"decimals"`
	// Intercept is a plain decimal added to every result; empty means 0.
	Intercept string `json:"intercept,omitempty"`
	// ErrorBound bounds the error from rounded cells and weights, as a plain
	// decimal. It is empty when results are exact.
	ErrorBound string `json:"error_bound,omitempty"`
}
