package archive

import (
	"context"
	"errors"
	"fmt"

	"auditshipper/internal/sinks"
)

// checkMirror adds what the mirror's check finds to that of the folder.
func (s Settings) checkMirror(ctx context.Context, found string, err error) (string, error) {
	warned, isWarning := errors.AsType[*sinks.Warning](err)
	if s.Mirror == nil || err != nil && !isWarning {
		return found, err
	} else if isWarning {
		found = warned.Text
	}
	mirrored, warning, err := s.Mirror.Check(ctx, s.Mirrored, s.retention)
	switch found += "; " + mirrored; {
	case err != nil:
		return "", fmt.Errorf("the mirror: %w", err)
	case warning != "":
		return "", &sinks.Warning{Text: found + "; " + warning}
	case isWarning:
		return "", &sinks.Warning{Text: found}
	}
	return found, nil
}

// MirrorPlace is what only one archive may be mirrored to, or empty.
func (s Settings) MirrorPlace() string {
	if s.Mirror == nil {
		return ""
	}
	return s.Mirror.Place()
}
