package heap

import "testing"

func TestALargeHeapGetsLessRoom(t *testing.T) {
	for mebibytes, want := range map[uint64]int{0: 50, 320: 50, 400: 40, 640: 25, 8000: 25} {
		if got := serviceGrowth(mebibytes << 20); got != want {
			t.Errorf("%d MiB may grow by %d%%, not %d%%", mebibytes, got, want)
		}
	}
}
