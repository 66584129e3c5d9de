package archive

import (
	"context"
	"errors"
	"slices"
	"strings"

	"auditshipper/internal/archive/mirror"
	"auditshipper/internal/checkpoint"
	"auditshipper/internal/sinks"
)

// checker is the sink as `check` sees it. The folder has been checked already,
// and Check adds the mirror and the time-stamping authority.
type checker struct {
	// manager may have no state any more.
	manager *Manager
	// found, warnings and err are the result for the folder.
	found    string
	warnings []string
	err      error
	// mirrored is where the search for the mirror's end begins.
	mirrored mirror.Position
}

// Checker checks the folder against the state now, and returns a sink whose Check
// reports the result. That sink cannot write, and still works once the state is closed.
func (m *Manager) Checker() sinks.Sink {
	known, _, pathWarning, err := m.load()
	c := checker{manager: m, err: err, mirrored: positionOf(known)}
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
	if m.IsOnHold() {
		found += "; " + DescribeHold(m.legalHold)
	}
	if pathWarning != "" {
		warnings = append(warnings, pathWarning)
	}
	change, err := m.changeOfRetention(known)
	if err != nil {
		return "", nil, err
	}
	if change.Days > 0 && !change.isLikelyTypo() {
		warnings = append(warnings, change.String()+", at the next run")
	}
	// A daemon's own conditions are those of the config that it has loaded, and this one may differ.
	waiting, err := m.retentionConditions(known)
	return found, append(warnings, waiting.Texts()...), err
}

func (c checker) Check(ctx context.Context) (string, error) {
	if c.err != nil {
		return "", c.err
	}
	m, found, warnings := c.manager, []string{c.found}, c.warnings
	if m.Mirror != nil {
		checked, err := m.Mirror.Check(ctx, c.mirrored, m.retention.span)
		if err != nil {
			return "", m.explainMirror(err)
		}
		found = append(found, checked.Found)
		warnings = slices.Concat(warnings, m.auditConditions(m.auditResult(checked.Audit, 0)).Texts())
		if checked.Warning != "" {
			warnings = append(warnings, checked.Warning)
		}
	}
	if m.Authority != nil {
		if err := m.Authority.Check(ctx); err != nil {
			return "", err
		}
		found = append(found, m.Authority.Host()+" gives time stamps that lead to root_file")
	}
	text := strings.Join(slices.Concat(found, warnings), "; ")
	if len(warnings) > 0 {
		return "", &sinks.Warning{Text: text}
	}
	return text, nil
}

func (checker) Write(context.Context, sinks.Batch) error {
	return errors.New("this archive was opened only to be checked")
}

func (checker) Close() error { return nil }
