// The mount controller, for an Arduino Uno or Nano with up to two PCA9685 boards.
// It also steps the RF switch and holds the RF-enable pin.
// The program is in the .c files beside this one, starting at main.c: just press Upload.
