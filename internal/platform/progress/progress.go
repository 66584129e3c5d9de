// Package progress is how a long job says how far it has got.
package progress

// Update is one report. Its JSON crosses the control socket.
type Update struct {
	// Fraction is the part of the work that is done, from 0 to 1.
	Fraction float64 `json:"fraction"`
	// Records is how many records or events that part covers.
	Records int `json:"records"`
}

// Func receives updates. A nil Func drops them.
type Func func(Update)

// Report sends an update.
func (f Func) Report(fraction float64, records int) {
	if f != nil {
		f(Update{Fraction: fraction, Records: records})
	}
}
