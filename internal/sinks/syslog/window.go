package syslog

import (
	"slices"
	"time"
)

const (
	// windowBytes exceeds the 6 MiB that Linux buffers for a receiver by default.
	windowBytes = 8 << 20
	// trustAfter is how long a connection must last behind a frame for that frame
	// to count as read.
	trustAfter = 30 * time.Second
)

// window holds the batches that reached the receiver's host, but perhaps not
// the receiver.
type window struct {
	batches []sentBatch
	// needsResend is set after a break that may have lost them.
	needsResend bool
}

type sentBatch struct {
	frames   []byte
	messages int
	// age counts only time with a connection, so it does not grow during an outage.
	age time.Duration
	// wasRead is whether a receiver has read it and closed at once.
	wasRead bool
	// resent counts how often it went again after an early close, and due is the next time.
	resent int
	due    time.Time
}

func (w *window) add(frames []byte, messages int) {
	w.keep(sentBatch{frames: frames, messages: messages})
}

func (w *window) keep(batches ...sentBatch) {
	w.batches = append(w.batches, batches...)
	w.batches = slices.Delete(w.batches, 0, overflow(w.batches))
}

// overflow counts the oldest batches that lie beyond windowBytes.
func overflow(batches []sentBatch) int {
	first, size := len(batches), 0
	for first > 0 && size < windowBytes {
		first--
		size += len(batches[first].frames)
	}
	return first
}

func (w *window) grow(older time.Duration) {
	for i := range w.batches {
		w.batches[i].age += older
	}
	w.batches = slices.DeleteFunc(w.batches, func(b sentBatch) bool { return b.age >= trustAfter })
}

func (w *window) clear() { *w = window{} }

func (w *window) markForResend() { w.needsResend = len(w.batches) > 0 }

// markForResendOnce is for a receiver that read everything and closed at once. It may
// have died before it stored anything, or may always behave so.
func (w *window) markForResendOnce() {
	w.batches = slices.DeleteFunc(w.batches, func(b sentBatch) bool { return b.wasRead })
	for i := range w.batches {
		w.batches[i].wasRead = true
	}
	w.markForResend()
}

// contents returns the frames in one buffer, and how many they are.
func (w *window) contents() (frames []byte, messages int) { return joined(w.batches) }

func joined(batches []sentBatch) (frames []byte, messages int) {
	for _, batch := range batches {
		frames, messages = append(frames, batch.frames...), messages+batch.messages
	}
	return frames, messages
}
