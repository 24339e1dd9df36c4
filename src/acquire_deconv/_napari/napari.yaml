name: acquire-deconv
display_name: ACQUIRE deconvolution
categories: ["Image Processing"]
contributions:
  commands:
    - id: acquire-deconv.restore
      title: Restore a blurred, noisy image
      python_name: acquire_deconv._napari.widget:RestoreWidget
  widgets:
    - command: acquire-deconv.restore
      display_name: Restore
