"""Observed histories: the data object that every fit takes."""
