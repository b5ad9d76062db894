package report

import "testing"

func TestCount(t *testing.T) {
	for _, c := range [][2]string{
		{Count(0, "thing"), "0 things"},
		{Tally(2000, "line"), "2000 lines"},
		{Count(1, "switch", "switches"), "1 switch"},
		{Count(2000, "switch", "switches"), "2,000 switches"},
		{Count(int64(-100), "day"), "-100 days"},
		{Count(uint64(1234567), "packet"), "1,234,567 packets"},
	} {
		if c[0] != c[1] {
			t.Errorf("got %q, want %q", c[0], c[1])
		}
	}
}
