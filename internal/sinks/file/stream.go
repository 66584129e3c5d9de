package file

import (
	"bytes"
	"context"
	"errors"
	"os"
	"strings"
	"syscall"

	"auditshipper/internal/durable"
)

// atomicWrite is how much a pipe takes whole or not at all, on Linux.
const atomicWrite = 4096

func isStream(disk durable.FS, path string) bool {
	// These may lead to a regular file, but to one that others write to as well.
	if path == stdoutPath || path == "/dev/stderr" || strings.HasPrefix(path, "/dev/fd/") {
		return true
	}
	info, err := disk.Stat(path)
	return err == nil && !info.Mode().IsRegular() && !info.IsDir()
}

// stream is a pipe, a device or standard output. It stays open between
// batches, since closing a pipe would end its reader.
type stream struct {
	path string
	file *os.File
	// sending is set while a goroutine owns buffer. A blocked write to standard
	// output cannot be interrupted, so that goroutine can outlive its Write.
	sending chan sent
	buffer  []byte
	// torn is set where the stream was left inside a line.
	torn bool
}

type sent struct {
	bytes int
	err   error
}

func (s *stream) write(ctx context.Context, lines []byte) error {
	// What became of an abandoned attempt does not matter: its batch is here again.
	if _ = s.wait(ctx); ctx.Err() != nil {
		return ctx.Err()
	}
	if err := s.open(); err != nil {
		return err
	}
	s.buffer = s.buffer[:0]
	if s.torn {
		s.buffer = append(s.buffer, '\n')
	}
	s.buffer = append(s.buffer, lines...)
	file, text, result := s.file, s.buffer, make(chan sent, 1)
	s.sending = result
	go func() { result <- send(ctx, file, text) }()
	return s.wait(ctx)
}

func (s *stream) open() (err error) {
	switch {
	case s.file != nil:
	case s.path == stdoutPath:
		// Opening it by name fails where it is a socket, as under systemd.
		s.file = os.Stdout
	default:
		// Without O_NONBLOCK, opening a FIFO would wait for a reader for ever.
		s.file, err = os.OpenFile(s.path, os.O_WRONLY|os.O_APPEND|syscall.O_NONBLOCK, 0)
	}
	return err
}

func (s *stream) wait(ctx context.Context) error {
	if s.sending == nil {
		return nil
	}
	select {
	case <-ctx.Done():
		return ctx.Err()
	case result := <-s.sending:
		s.sending = nil
		if result.bytes > 0 {
			s.torn = s.buffer[result.bytes-1] != '\n'
		}
		if result.err != nil && !errors.Is(result.err, context.Canceled) && !errors.Is(result.err, context.DeadlineExceeded) {
			return errors.Join(result.err, s.close())
		}
		return result.err
	}
}

// send writes whole lines at a time, so that stopping leaves no torn one in a pipe.
func send(ctx context.Context, file *os.File, text []byte) sent {
	var result sent
	for rest := text; len(rest) > 0 && result.err == nil; rest = text[result.bytes:] {
		if err := ctx.Err(); err != nil {
			return sent{result.bytes, err}
		}
		size := lineStart(rest, min(len(rest), atomicWrite))
		if size == 0 {
			size = bytes.IndexByte(rest, '\n') + 1
		}
		n, err := file.Write(rest[:size])
		result = sent{result.bytes + n, err}
	}
	if info, err := file.Stat(); result.err == nil && err == nil && info.Mode().IsRegular() {
		result.err = file.Sync()
	}
	return result
}

func (s *stream) close() error {
	file := s.file
	s.file = nil
	if file == nil || s.path == stdoutPath {
		return nil
	}
	return file.Close()
}
