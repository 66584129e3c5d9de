package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"time"

	"auditshipper/test/harness"
)

// usage is what a process took.
type usage struct {
	seconds, cpuSeconds float64
	// megabytes is the highest RssAnon seen, in millions of bytes.
	megabytes float64
	stdout    []byte
}

var rssAnon = regexp.MustCompile(`RssAnon:\s+(\d+) kB`)

// measure runs a command that must end with the exit code.
func measure(command *exec.Cmd, code int) usage { return start(command)(code) }

// start is measure for a caller who has more to do while the command runs.
func start(command *exec.Cmd) (wait func(code int) usage) {
	var u usage
	var stdout, stderr bytes.Buffer
	command.Stdout, command.Stderr = &stdout, &stderr
	started := time.Now()
	check(command.Start())
	exited, peak := make(chan struct{}), make(chan float64)
	go func() { peak <- watchMemory(command.Process.Pid, exited) }()
	return func(code int) usage {
		_ = command.Wait() // The exit code tells the rest.
		u.seconds, u.stdout = time.Since(started).Seconds(), stdout.Bytes()
		close(exited)
		ended := command.ProcessState
		u.megabytes, u.cpuSeconds = <-peak, (ended.UserTime() + ended.SystemTime()).Seconds()
		expect(fmt.Sprintf("%s\n%s\nexit code of %v", &stdout, &stderr, command.Args), ended.ExitCode(), code)
		return u
	}
}

func watchMemory(pid int, exited <-chan struct{}) (megabytes float64) {
	for ticks := time.Tick(10 * time.Millisecond); ; {
		select {
		case <-ticks:
			status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid)) // It may just have ended.
			if match := rssAnon.FindSubmatch(status); match != nil {
				megabytes = max(megabytes, must(strconv.ParseFloat(string(match[1]), 64))*1024/million)
			}
		case <-exited:
			return megabytes
		}
	}
}

func (u usage) summary() (summary harness.Summary) {
	check(json.Unmarshal(u.stdout, &summary))
	return summary
}

const (
	fileSink    = "{name: local, type: file, path: audit.jsonl}"
	archiveSink = "{name: vault, type: archive, path: vault}"
)

// install is a config and a state of its own.
type install struct {
	dir, program string
	api          *pages
}

// setup varies the config. Its zero value is one tenant with the defaults.
type setup struct {
	tenants int
	// settings are further keys of each tenant.
	settings string
	// general are further lines at the top of the config.
	general string
}

func (b *bench) install(api *pages, s setup, sinks ...string) *install {
	i := &install{must(os.MkdirTemp(b.dir, "install")), b.program, api}
	i.configure(s, sinks...)
	return i
}

func (i *install) configure(s setup, sinks ...string) {
	text := s.general + "\nlog: {level: warn}\nsinks: [" + strings.Join(sinks, ", ") + "]\ntenants:\n"
	for n := range max(s.tenants, 1) {
		text += fmt.Sprintf("  - {name: t%d, api_url: %q, token_url: %q, client_id: a, client_secret: b, start: %s, %s}\n",
			n, i.api.URL, i.api.URL+"/token", i.api.from.Format(time.DateOnly), s.settings)
	}
	check(os.WriteFile(i.path("config.yaml"), []byte(text), 0o600))
}

func (i *install) path(name string) string { return filepath.Join(i.dir, name) }

func (i *install) remove() { check(os.RemoveAll(i.dir)) }

func (i *install) run(code int, args ...string) usage {
	command := exec.Command(i.program, append(args, "--json")...)
	command.Dir = i.dir
	return measure(command, code)
}

// backfill collects all of the API's records, which must all be new.
func (i *install) backfill(code int, flags ...string) usage {
	u := i.run(code, append([]string{"backfill", "--from", i.api.from.Format(time.DateOnly), "--to", i.api.to.Format(time.DateOnly)}, flags...)...)
	expect("new records", u.summary().New(), i.api.records())
	return u
}

func countLines(path string) (lines int) {
	file := must(os.Open(path))
	defer file.Close()
	for buffer := make([]byte, 1<<20); ; {
		n, err := file.Read(buffer)
		lines += bytes.Count(buffer[:n], []byte("\n"))
		if err == io.EOF {
			return lines
		}
		check(err)
	}
}
