//go:build !linux

package durable

import "errors"

func renameIfFree(_, _ string) error { return errors.ErrUnsupported }

func exchange(_, _ string) error { return errors.ErrUnsupported }
