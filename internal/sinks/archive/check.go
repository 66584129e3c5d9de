package archive

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"auditshipper/internal/archive/mirror"
	"auditshipper/internal/checkpoint"
	"auditshipper/internal/sinks"
)

// checker is the sink as `check` sees it. The folder has been checked already,
// and Check adds the mirror.
type checker struct {
	settings Settings
	// found, warnings and err are the result for the folder.
	found    string
	warnings []string
	err      error
	// mirrored is where the mirror's check begins, so that it need not list years of pieces.
	mirrored mirror.Position
}

// Checker checks the folder against the state now, and returns a sink whose Check
// reports the result. That sink cannot write, and still works once the state is closed.
func (m *Manager) Checker() sinks.Sink {
	known, _, pathWarning, err := m.load()
	c := checker{settings: m.Settings, err: err, mirrored: positionOf(known)}
	if err == nil {
		c.found, c.warnings, c.err = m.checkFolder(known, pathWarning)
	}
	return c
}

// checkFolder says whether the sink could write, and warns of what its next run would change.
func (m *Manager) checkFolder(known checkpoint.Archive, pathWarning string) (found string, warnings []string, err error) {
	found, err = m.newWriter(known).Check()
	if err != nil {
		return "", nil, m.explainHeld(err)
	}
	if pathWarning != "" {
		warnings = append(warnings, pathWarning)
	}
	change, err := m.changeOfRetention(known)
	switch {
	case err != nil:
		return "", nil, err
	case change.isLikelyTypo():
		warnings = append(warnings, fmt.Sprintf("%s. It %s", change, m.waitingText(known)))
	case change.Days > 0:
		warnings = append(warnings, change.String()+", at the next run")
	}
	others, err := m.otherTenantsWarning()
	if err != nil {
		return "", nil, err
	}
	if others != "" {
		warnings = append(warnings, others)
	}
	if known.Faults > 0 {
		warnings = append(warnings, m.faultText(known))
	}
	return found, warnings, nil
}

func (c checker) Check(ctx context.Context) (string, error) {
	if c.err != nil {
		return "", c.err
	}
	parts := append([]string{c.found}, c.warnings...)
	warned := len(c.warnings) > 0
	if c.settings.Mirror != nil {
		found, warning, err := c.settings.Mirror.Check(ctx, c.mirrored, c.settings.retention)
		if err != nil {
			return "", fmt.Errorf("the mirror: %w", err)
		}
		parts = append(parts, found)
		if warning != "" {
			parts = append(parts, warning)
			warned = true
		}
	}
	text := strings.Join(parts, "; ")
	if warned {
		return "", &sinks.Warning{Text: text}
	}
	return text, nil
}

func (checker) Write(context.Context, sinks.Batch) error {
	return errors.New("this archive was opened only to be checked")
}

func (checker) Close() error { return nil }
