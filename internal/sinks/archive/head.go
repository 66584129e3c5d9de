package archive

import (
	"sync"
	"time"

	"go.uber.org/zap"
)

const headInterval = time.Minute

func logHead(log *zap.Logger, head string) {
	log.Info("the archive has a new head; keep it elsewhere for `verify --head`", zap.String("head", head))
}

// headLog logs the latest head, but at most once in headInterval.
type headLog struct {
	log *zap.Logger

	mu             sync.Mutex
	latest, logged string
	next           time.Time
	timer          *time.Timer
}

func (h *headLog) note(head string) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.latest = head
	if h.timer == nil {
		h.timer = time.AfterFunc(time.Until(h.next), h.flush)
	}
}

func (h *headLog) flush() {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.timer != nil {
		h.timer.Stop()
		h.timer = nil
	}
	if h.latest != h.logged {
		h.logged, h.next = h.latest, time.Now().Add(headInterval)
		logHead(h.log, h.logged)
	}
}
