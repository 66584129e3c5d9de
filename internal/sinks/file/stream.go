package file

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"syscall"
	"time"

	"auditshipper/internal/platform/durable"
	"auditshipper/internal/platform/retry"
	"auditshipper/internal/sinks"
)

// atomicWrite is how much a pipe takes whole or not at all, on Linux.
const atomicWrite = 4096

// isInherited reports whether the path names a descriptor of this process.
func isInherited(path string) bool {
	return path == stdoutPath || path == "/dev/stderr" || strings.HasPrefix(path, "/dev/fd/")
}

func isStream(disk durable.FS, path string) bool {
	// It may lead to a regular file, but to one that others write to as well.
	if isInherited(path) {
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
	// taken holds the leading lines of this batch that a reader read before it left.
	taken []byte
}

type sent struct {
	bytes int
	// unread is how many of them were left in a pipe.
	unread int
	err    error
}

func (s *stream) write(ctx context.Context, lines []byte) error {
	// What became of an abandoned attempt does not matter: its batch is here again.
	_ = s.wait(ctx)
	if ctx.Err() != nil {
		return ctx.Err()
	}
	if err := s.open(); err != nil {
		return err
	}
	s.buffer = s.buffer[:0]
	if s.torn {
		s.buffer = append(s.buffer, '\n')
	}
	rest, resumed := bytes.CutPrefix(lines, s.taken)
	if !resumed {
		s.taken = nil
	}
	s.buffer = append(s.buffer, rest...)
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
		return s.settle(result)
	}
}

func (s *stream) settle(result sent) error {
	if result.bytes > 0 {
		s.torn = s.buffer[result.bytes-1] != '\n'
	}
	err := result.err
	switch {
	case err == nil:
		s.taken = nil
		return nil
	case errors.Is(err, context.Canceled), errors.Is(err, context.DeadlineExceeded):
		return err
	case errors.Is(err, syscall.EPIPE) && isInherited(s.path):
		return fmt.Errorf("%w, and %w", err, sinks.ErrFatal)
	case errors.Is(err, syscall.EPIPE):
		read := s.buffer[:lineStart(s.buffer, max(result.bytes-result.unread, 0))]
		s.taken = append(s.taken, bytes.TrimPrefix(read, []byte("\n"))...)
	}
	return errors.Join(result.err, s.close())
}

// send writes whole lines at a time, so that stopping leaves no torn one in a pipe.
func send(ctx context.Context, file *os.File, text []byte) sent {
	var result sent
	for rest := text; len(rest) > 0 && result.err == nil; rest = text[result.bytes:] {
		if err := ctx.Err(); err != nil {
			return sent{bytes: result.bytes, err: err}
		}
		size := lineStart(rest, min(len(rest), atomicWrite))
		if size == 0 {
			size = bytes.IndexByte(rest, '\n') + 1
		}
		n, err := file.Write(rest[:size])
		result = sent{bytes: result.bytes + n, err: err}
	}
	switch info, err := file.Stat(); {
	case err != nil:
	case info.Mode().IsRegular() && result.err == nil:
		result.err = file.Sync()
	case info.Mode()&os.ModeNamedPipe != 0 && result.err == nil:
		result.unread, result.err = awaitReader(ctx, file)
	case info.Mode()&os.ModeNamedPipe != 0:
		result.unread, _, err = unreadIn(file)
		if err != nil {
			result.unread = result.bytes
		}
	}
	return result
}

// awaitReader returns once the pipe is empty, since what lies in it is lost with its reader.
func awaitReader(ctx context.Context, pipe *os.File) (unread int, err error) {
	for pause := 50 * time.Microsecond; ; pause = min(2*pause, 50*time.Millisecond) {
		unread, abandoned, err := unreadIn(pipe)
		switch {
		case err != nil || unread == 0:
			return 0, err
		case abandoned:
			return unread, syscall.EPIPE
		}
		if retry.Sleep(ctx, pause) != nil {
			return unread, ctx.Err()
		}
	}
}

func (s *stream) close() error {
	file := s.file
	s.file = nil
	if file == nil || s.path == stdoutPath {
		return nil
	}
	return file.Close()
}
