package relp

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const welcome = "1 rsp 37 200 OK\nrelp_version=0\ncommands=syslog\n"

// script is a receiver whose answers are fixed beforehand.
type script struct {
	net.Conn
	answers io.Reader
	sent    bytes.Buffer
}

func (s *script) Read(data []byte) (int, error)    { return s.answers.Read(data) }
func (s *script) Write(data []byte) (int, error)   { return s.sent.Write(data) }
func (s *script) Close() error                     { return nil }
func (s *script) SetReadDeadline(time.Time) error  { return nil }
func (s *script) SetWriteDeadline(time.Time) error { return nil }

func open(t *testing.T, answers string) (*Session, *script) {
	conn := &script{answers: strings.NewReader(welcome + answers)}
	session, err := Open(t.Context(), conn, time.Minute)
	require.NoError(t, err)
	conn.sent.Reset()
	return session, conn
}

func messages(count int) [][]byte { return slices.Repeat([][]byte{[]byte("hé")}, count) }

func TestOnlyAnAnswerOf200Acknowledges(t *testing.T) {
	for answers, want := range map[string]struct {
		acknowledged []bool
		err          error
	}{
		"3 rsp 6 200 OK\n2 rsp 3 200\n":     {[]bool{true, true}, nil},
		"2 rsp 6 500 no\n3 rsp 6 200 OK\n":  {[]bool{false, true}, ErrRefused},
		"2 rsp 4 2000\n3 rsp 0\n":           {[]bool{false, false}, ErrRefused},
		"2 rsp 6 200 OK\n0 serverclose 0\n": {[]bool{true, false}, io.EOF},
		"2 rsp 6 200 OK\n2 rsp 6 200 OK\n":  {[]bool{true, false}, errNotRELP},
		"2 rsp 6 200 OK":                    {[]bool{false, false}, io.ErrUnexpectedEOF},
		"2 rsp 999999999 200":               {[]bool{false, false}, errNotRELP},
	} {
		session, _ := open(t, answers)
		acknowledged, err := session.Send(t.Context(), messages(2))
		assert.ErrorIs(t, err, want.err, answers)
		assert.Equal(t, want.acknowledged, acknowledged, answers)
	}
}

func TestOpenNamesWhatIsWrong(t *testing.T) {
	for answers, want := range map[string]string{
		"HTTP/1.1 400 Bad Request\r\n": "not RELP", "1 rsp 8 500 busy\n": "500 busy", "1 rsp 6 200 OK\n": "does not offer",
	} {
		_, err := Open(t.Context(), &script{answers: strings.NewReader(answers)}, time.Minute)
		assert.ErrorContains(t, err, want)
	}
}

func TestAWindowOfFramesGoesAheadOfTheAnswers(t *testing.T) {
	session, conn := open(t, "")
	_, err := session.Send(t.Context(), messages(3*Window))
	require.ErrorIs(t, err, io.EOF)
	assert.Equal(t, Window, strings.Count(conn.sent.String(), " syslog "))
}

func TestNumbersWrapToOne(t *testing.T) {
	session, conn := open(t, "999999999 rsp 3 200\n1 rsp 3 200\n2 rsp 0\n")
	session.number = lastNumber - 1
	_, err := session.Send(t.Context(), messages(2))
	require.NoError(t, err)
	require.NoError(t, session.Close(time.Minute))
	assert.Equal(t, "999999999 syslog 3 hé\n1 syslog 3 hé\n2 close 0\n", conn.sent.String())
}

func FuzzAnswers(f *testing.F) {
	for _, seed := range []string{"2 rsp 6 200 OK\n3 rsp 3 200\n", "0 serverclose 0\n", "2 rsp 0 \n", "9 rsp 3 200\n", "2 rsp -1 x", "2 rsp 3 500\n"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, answers string) {
		session, _ := open(t, answers)
		acknowledged, err := session.Send(t.Context(), messages(2))
		require.Equal(t, err == nil, !slices.Contains(acknowledged, false))
		for i, is := range acknowledged {
			if is {
				require.Regexp(t, fmt.Sprintf(`(^|\n)0*%d rsp \d+ 200[ \n]`, i+2), answers)
			}
		}
	})
}

func FuzzNoDataForgesASecondFrame(f *testing.F) {
	f.Add([]byte("x\n3 syslog 1 y\n"))
	f.Add([]byte{})
	f.Fuzz(func(t *testing.T, data []byte) {
		data = data[:min(len(data), MaxData)]
		in := bufio.NewReader(bytes.NewReader(frame{2, "syslog", data}.appendTo(nil)))
		read, err := readFrame(in)
		require.NoError(t, err)
		require.Equal(t, string(data), string(read.data))
		_, err = readFrame(in)
		require.ErrorIs(t, err, io.EOF)
	})
}
