package realserver

import (
	"fmt"
	"net/http"
	"time"
)

// answers asks for 200 at the path of a health check or, without one, for any answer.
func answers(endpoint, health string) error {
	client := &http.Client{Timeout: 10 * time.Second, Transport: &http.Transport{DisableKeepAlives: true}}
	response, err := client.Get(endpoint + health)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if health != "" && response.StatusCode != http.StatusOK {
		return fmt.Errorf("%s answers %s", health, response.Status)
	}
	return nil
}
