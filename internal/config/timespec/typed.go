package timespec

import "fmt"

// Typed spells the span as a user would, such as 7y or 30d, for a message.
func (s Span) Typed() (text string) {
	for i, count := range []int{s.Years, s.Months, int(s.Rest / day)} {
		if count > 0 {
			text += fmt.Sprint(count, []string{"y", "mo", "d"}[i])
		}
	}
	if rest := s.Rest % day; rest > 0 || text == "" {
		text += rest.String()
	}
	return text
}
