package sentineltest

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
)

// Refuse answers with an error of the ingestion API. Like a careless proxy, it
// echoes the token.
func Refuse(status int, code string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		w.WriteHeader(status)
		fmt.Fprintf(w, `{"error":{"code":%q,"message":%q}}`, code, "Refused for "+r.Header.Get("Authorization"))
	}
}

// RefuseToken answers with an error of the token service, and echoes the secret.
func RefuseToken(status int, code string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		w.WriteHeader(status)
		_ = json.NewEncoder(w).Encode(map[string]string{
			"error": code, "error_description": "Refused " + r.PostForm.Encode() + "\r\nTrace ID: 1",
		})
	}
}

// After adds Retry-After to a refusal.
func After(seconds string, refuse http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Retry-After", seconds)
		refuse(w, r)
	}
}

// HangUp drops the connection without an answer.
func HangUp(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }

// Silence answers nothing until the client gives up.
func Silence(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }

// Portal answers as a proxy's sign-in page does.
func Portal(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Content-Type", "text/html")
	_, _ = io.WriteString(w, "<html>Sign in</html>")
}
