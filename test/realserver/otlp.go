package realserver

import (
	"os"
	"path/filepath"

	"auditshipper/test/ports"
)

// CollectorOutput is the file, in its Dir, to which the Collector's receiver appends each request as OTLP JSON.
const CollectorOutput = "requests.jsonl"

// OTLPReceiver is a server that takes OTLP logs over HTTP. The caller closes it.
type OTLPReceiver struct {
	*Process
	// URL has no path.
	URL string
}

// OTLPReceiversInstalled reports whether .ci/install-otlp-receivers has run.
func OTLPReceiversInstalled() bool { return exists(otlpFile("installed")) }

func otlpFile(name string) string {
	cache, _ := os.UserCacheDir() // Without one, the file is not found.
	return filepath.Join(cache, "auditshipper", "otlp-receivers", name)
}

// StartCollector starts the OpenTelemetry Collector's receiver, with the flags of otlpreceiver/main.go.
func StartCollector(flags ...string) (*OTLPReceiver, error) {
	return startOTLPReceiver("otlpreceiver", "", func(address string) []string { return append(flags, address, CollectorOutput) })
}

// StartVictoriaLogs starts VictoriaLogs with its defaults, except for the flags.
func StartVictoriaLogs(flags ...string) (*OTLPReceiver, error) {
	return startOTLPReceiver("victoria-logs", "/health", func(address string) []string { return append(flags, "-httpListenAddr="+address) })
}

func startOTLPReceiver(program, health string, args func(address string) []string) (*OTLPReceiver, error) {
	process, err := newProcess(program)
	if err != nil {
		return nil, err
	}
	address := ports.Address(process.Port)
	r := &OTLPReceiver{Process: process, URL: "http://" + address}
	r.args = append([]string{filepath.Join(r.Dir, program)}, args(address)...)
	r.ready = func() error { return answers(r.URL, health) }
	// The server's user may be unable to enter the home folder.
	err = run(r.Dir, nil, "cp", otlpFile(program), ".")
	if err == nil {
		err = r.Start()
	}
	return r, r.orClose(err)
}
