"""Read data as people save it, bind it to a model, and check it."""
