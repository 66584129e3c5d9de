package main

import (
	"os"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"auditshipper/internal/config"
	"auditshipper/internal/daemon"
)

func newLogger(settings config.Log) daemon.Log {
	fields := zap.NewProductionEncoderConfig()
	fields.TimeKey = "time"
	fields.EncodeTime = func(t time.Time, encoder zapcore.PrimitiveArrayEncoder) {
		encoder.AppendString(t.UTC().Format("2006-01-02T15:04:05.000Z"))
	}
	encoder := zapcore.NewJSONEncoder(fields)
	if settings.Format == "console" || settings.Format == "" && isTerminal(os.Stderr) {
		encoder = zapcore.NewConsoleEncoder(fields)
	}
	level, _ := zap.ParseAtomicLevel(settings.Level) // The config has checked it.
	return daemon.Log{Logger: zap.New(zapcore.NewCore(encoder, zapcore.Lock(os.Stderr), level)), Level: level}
}
