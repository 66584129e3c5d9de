package console

import (
	"os"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"auditshipper/internal/config"
	"auditshipper/internal/service"
)

// NewLogger logs to stderr. Unless the config says otherwise, a terminal gets text and anything else JSON.
func NewLogger(settings config.Log) service.Log {
	fields := zap.NewProductionEncoderConfig()
	fields.TimeKey = "time"
	fields.EncodeTime = func(t time.Time, encoder zapcore.PrimitiveArrayEncoder) {
		encoder.AppendString(t.UTC().Format("2006-01-02T15:04:05.000Z"))
	}
	encoder := zapcore.NewJSONEncoder(fields)
	if settings.Format == "console" || settings.Format == "" && IsTerminal(os.Stderr) {
		encoder = zapcore.NewConsoleEncoder(fields)
	}
	level, _ := zap.ParseAtomicLevel(settings.Level) // The config has checked it.
	return service.Log{Logger: zap.New(zapcore.NewCore(encoder, zapcore.Lock(besideBar{os.Stderr}), level)), Level: level}
}
