# Rscript exchange.R SCRIPT FOLDER CLOCK ARGUMENT...: read the arrays in FOLDER, then run SCRIPT.
given <- commandArgs(trailingOnly = TRUE)
folder <- given[2]
arguments <- given[-(1:3)]

need <- function(package) {
  if (!suppressMessages(require(package, character.only = TRUE, quietly = TRUE))) quit(status = 3)
}

now <- function() {
  used <- proc.time()
  if (given[3] == "cpu") used[["user.self"]] + used[["sys.self"]] else used[["elapsed"]]
}

# A file holds the number of axes, their sizes, and then the values.
read_array <- function(path) {
  numbers <- readBin(path, "double", file.size(path) / 8)
  header <- seq_len(numbers[1] + 1)
  if (numbers[1] == 1) numbers[-header] else array(numbers[-header], numbers[header[-1]])
}

write_array <- function(name, values) writeBin(as.double(values), file.path(folder, paste0(name, ".out")))

files <- list.files(folder, "\\.in$")
data <- setNames(lapply(file.path(folder, files), read_array), sub("\\.in$", "", files))
source(given[1])
