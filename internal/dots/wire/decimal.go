package wire

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/fxamacker/cbor/v2"
)

// Decimal is a number with two decimal places, in hundredths: 150 is 1.50.
type Decimal int64

const decimalFractionTag = 4

func (d Decimal) String() string {
	sign, size := "", uint64(d)
	if d < 0 {
		sign, size = "-", -size
	}
	return fmt.Sprintf("%s%d.%02d", sign, size/100, size%100)
}

func (d Decimal) tagged() cbor.Tag {
	return cbor.Tag{Number: decimalFractionTag, Content: []any{int64(-2), int64(d)}}
}

func parseDecimal(text string) (Decimal, error) {
	whole, fraction, _ := strings.Cut(text, ".")
	fraction = strings.TrimRight(fraction, "0")
	if whole != "" && len(fraction) <= 2 {
		if n, err := strconv.ParseInt(whole+(fraction + "00")[:2], 10, 64); err == nil {
			return Decimal(n), nil
		}
	}
	return 0, fmt.Errorf("%.40q is not a number with at most two decimal places", text)
}

// decimalOf reads a decimal fraction (RFC 8949, section 3.4.4) with any
// exponent, so long as two places hold it exactly.
func decimalOf(item any) (Decimal, error) {
	tag, _ := item.(cbor.Tag)
	pair, _ := tag.Content.([]any)
	if tag.Number != decimalFractionTag || len(pair) != 2 {
		return 0, errors.New("must be a decimal fraction: tag 4 with [-2, hundredths]")
	}
	exponent, exponentFits := signed(pair[0])
	n, fits := signed(pair[1])
	fits = fits && exponentFits && exponent >= -18 && exponent <= 18
	for ; fits && exponent < -2; exponent++ {
		fits = n%10 == 0
		n /= 10
	}
	for ; fits && exponent > -2; exponent-- {
		fits = n <= math.MaxInt64/10 && n >= math.MinInt64/10
		n *= 10
	}
	if !fits {
		return 0, errors.New("must fit 64 bits with two decimal places")
	}
	return Decimal(n), nil
}

func signed(item any) (int64, bool) {
	if n, ok := item.(uint64); ok {
		return int64(n), n <= math.MaxInt64
	}
	n, ok := item.(int64)
	return n, ok
}
