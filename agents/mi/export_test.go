package mi

// These are for tests that need ehrtest, which imports this package.
var (
	IsHeld      = isHeld
	ListBatches = listBatches
)
