package daemon

import (
	"time"

	systemd "github.com/coreos/go-systemd/v22/daemon"
	"go.uber.org/zap"
)

const (
	ready    = systemd.SdNotifyReady
	alive    = systemd.SdNotifyWatchdog
	stopping = systemd.SdNotifyStopping
)

func reloading() string { return systemd.SdNotifyReloading + "\n" + systemd.SdNotifyMonotonicUsec() }

// notify does nothing outside systemd.
func (d *daemon) notify(state string) {
	if _, err := systemd.SdNotify(false, state); err != nil {
		d.Log().Debug("cannot notify systemd", zap.Error(err))
	}
}

// watchdogTicks never ticks where no watchdog is set.
func (d *daemon) watchdogTicks() <-chan time.Time {
	limit, err := systemd.SdWatchdogEnabled(false)
	if err != nil {
		d.Log().Warn("cannot read the watchdog's settings", zap.Error(err))
	}
	return time.Tick(limit / 3)
}
