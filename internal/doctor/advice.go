package doctor

import "strings"

func lines(err error) []string { return strings.Split(strings.TrimSpace(err.Error()), "\n") }

// splitAdvice cuts a message at its first semicolon outside quotes.
func splitAdvice(message string) (cause, wayOut string) {
	quoted := false
	for i := 0; i < len(message); i++ {
		switch {
		case quoted && message[i] == '\\':
			i++
		case message[i] == '"':
			quoted = !quoted
		case !quoted && strings.HasPrefix(message[i:], "; "):
			return message[:i], message[i+2:]
		}
	}
	return message, ""
}

func oneLine(err error) string { return strings.Join(strings.Fields(err.Error()), " ") }
