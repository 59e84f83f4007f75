"""The compiled likelihoods. They loop over matrices, so one compilation serves every form and number of members."""
