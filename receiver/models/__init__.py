"""The statistical models of navigation, each stated once. The fix, the filter and the survey's fit share them."""
