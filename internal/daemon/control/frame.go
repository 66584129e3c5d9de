package control

import (
	"bytes"
	"encoding/json"
	"errors"

	"auditshipper/internal/config/setting"
	"auditshipper/internal/service"
)

// empty stands on the wire for a request, item or result that a method lacks.
type empty struct{}

// frame is one line of a reply. The last has a result or a failure.
type frame[Item, Result any] struct {
	Item    *Item    `json:"item,omitempty"`
	Result  *Result  `json:"result,omitempty"`
	Failure *failure `json:"failure,omitempty"`
}

// failure is an error that keeps its exit code across the socket.
type failure struct {
	Text   string `json:"text"`
	Usage  bool   `json:"usage"`
	Config bool   `json:"config"`
}

func failureOf(err error) *failure {
	_, config := errors.AsType[*setting.Error](err)
	return &failure{Text: err.Error(), Usage: errors.Is(err, service.ErrUsage), Config: config}
}

func (f *failure) asError() error {
	if f.Config {
		return &setting.Error{Problems: []string{f.Text}}
	}
	return f
}

func (f *failure) Error() string        { return f.Text }
func (f *failure) Is(target error) bool { return f.Usage && target == service.ErrUsage }

func encodeLine[T any](value T) ([]byte, error) {
	var line bytes.Buffer
	encoder := json.NewEncoder(&line)
	encoder.SetEscapeHTML(false) // Records stay as they came.
	err := encoder.Encode(value)
	return line.Bytes(), err
}
