package main

import "testing"

func TestSize(t *testing.T) {
	for text, want := range map[string]size{"0": 0, "5000": 5000, "10M": 1e7, "1e7": 1e7, "1.1m": 1_100_000, "10_000": 1e4, "2.5k": 2500, "3G": 3e9, "1T": 1e12} {
		var got size
		if err := got.Set(text); got != want || err != nil {
			t.Errorf("%s is %d, %v", text, got, err)
		}
	}
	for _, text := range []string{"", "M", "-1", "1.5", "1e30", "NaN", "Inf", "10MB", "1,5M", "2T", "1e3k"} {
		var got size
		if got.Set(text) == nil {
			t.Errorf("%q is %d", text, got)
		}
	}
}

func TestRateInPercentIsExact(t *testing.T) {
	for text, want := range map[string]rate{"0.3%": 0.003, "0.07%": 0.0007, "1e-6": 1e-6, "1%": 0.01} {
		var got rate
		if err := got.Set(text); got != want || err != nil {
			t.Errorf("%s is %v, %v", text, got, err)
		}
	}
}
