// Command otlpreceiver runs the OpenTelemetry Collector's OTLP receiver, and
// appends each request that it accepts to a file, as one line of OTLP JSON.
//
//	otlpreceiver [-max-request-bytes N] ADDRESS FILE
//
// While FILE cannot be opened, its pipeline fails. It is a module of its own to
// keep the Collector's dependencies out of the program's.
package main

import (
	"context"
	"errors"
	"flag"
	"log"
	"os"

	"go.opentelemetry.io/collector/component/componenttest"
	"go.opentelemetry.io/collector/confmap"
	"go.opentelemetry.io/collector/consumer"
	"go.opentelemetry.io/collector/pdata/plog"
	"go.opentelemetry.io/collector/receiver/otlpreceiver"
	"go.opentelemetry.io/collector/receiver/receivertest"
)

func main() {
	maxBytes := flag.Int("max-request-bytes", 0, "the receiver's max_request_body_size, or 0 for its default")
	flag.Parse()
	if flag.NArg() != 2 {
		log.Fatal("usage: otlpreceiver [-max-request-bytes N] ADDRESS FILE")
	}
	if err := start(context.Background(), flag.Arg(0), flag.Arg(1), *maxBytes); err != nil {
		log.Fatal(err)
	}
	select {}
}

func start(ctx context.Context, address, path string, maxBytes int) error {
	factory := otlpreceiver.NewFactory()
	config := factory.CreateDefaultConfig()
	keys := confmap.NewFromStringMap(map[string]any{
		"protocols::http::endpoint":              address,
		"protocols::http::max_request_body_size": maxBytes,
	})
	if err := keys.Unmarshal(config); err != nil {
		return err
	}
	pipeline, err := consumer.NewLogs(func(_ context.Context, logs plog.Logs) error { return appendTo(path, logs) })
	if err != nil {
		return err
	}
	receiver, err := factory.CreateLogs(ctx, receivertest.NewNopSettings(factory.Type()), config, pipeline)
	if err != nil {
		return err
	}
	return receiver.Start(ctx, componenttest.NewNopHost())
}

func appendTo(path string, logs plog.Logs) error {
	line, err := new(plog.JSONMarshaler).MarshalLogs(logs)
	if err != nil {
		return err
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	_, err = file.Write(append(line, '\n'))
	return errors.Join(err, file.Close())
}
