package textfile

import (
	"errors"
	"fmt"
	"io"
	"strings"
)

const maxSecretSize = 1024

// Secret returns the one line of a file that holds a password or a key, with
// any spaces around it. Errors start with path, and never quote the content.
func Secret(path string) (string, error) {
	file, _, err := Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, maxSecretSize+1))
	if err != nil {
		return "", fmt.Errorf("%s: %w", path, withoutPath(err))
	}
	line, err := secretLine(string(data))
	if err != nil {
		return "", fmt.Errorf("%s: %w; write the secret alone, on one line", path, err)
	}
	return line, nil
}

// secretLine undoes what Windows editors and PowerShell do to a file. Other
// bytes stay, since a secret need not be UTF-8.
func secretLine(raw string) (line string, err error) {
	if len(raw) > maxSecretSize {
		return "", fmt.Errorf("the file has over %d bytes", maxSecretSize)
	}
	if wide, _ := wideEncoding(raw); wide != nil {
		if raw, err = Decode(raw); err != nil {
			return "", err
		}
	}
	for text := range strings.FieldsFuncSeq(strings.TrimPrefix(raw, "\ufeff"), func(c rune) bool { return c == '\r' || c == '\n' }) {
		switch {
		case strings.TrimSpace(text) == "":
		case line != "":
			return "", errors.New("the file has several lines")
		default:
			line = text
		}
	}
	if line == "" {
		return "", errors.New("the file is empty")
	}
	return line, nil
}
